# The conda package, with the CPU index: rattler-build build -c conda-forge --recipe conda
package:
  name: faiss-vlq
  version: 0.1.0

source:
  path: ..

build:
  number: 0
  skip: not linux
  script:
    env:
      FAISS_VLQ_GPU: "off"
    content: $PYTHON -m pip install . --no-deps --no-build-isolation
  python:
    entry_points:
      - faiss-vlq = faiss_vlq._cli:main

requirements:
  build:
    - ${{ compiler("cxx") }}
    - ${{ stdlib("c") }}
    - cmake >=3.26
    - ninja
    - swig >=4.2
  host:
    - python
    - pip
    - setuptools >=77
  run:
    - python
    - faiss >=1.10,<1.17
    - numpy >=1.25
    - scipy >=1.11
    - threadpoolctl >=3
    - python-xxhash >=3

tests:
  - script:
      - faiss-vlq demo
    requirements:
      run:
        # The MKL build of Faiss 1.10 admits releases of MKL that it cannot load.
        - libfaiss * cpu_openblas*

about:
  summary: Vector and line quantization (VLQ-ADC) as a Faiss index
  license: MIT
  license_file: LICENSE
