"""Searching an index of any factory string with a selection and the settings of one call."""

from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._index import layers
from faiss_vlq._index.parameters import SearchParametersIVFVLQ
from faiss_vlq._index.settings import to_native, whole_number
from faiss_vlq._jobs.ids.labels import Labels
from faiss_vlq._jobs.serving.selection import Selection
from faiss_vlq._recall import Floats

Settings = dict[str, Any]
Hits = tuple[Floats, Labels]

_VLQ_SETTINGS = ("target_recall", "nprobe", "alpha", "max_codes", "link_breadth")
SETTINGS = ("recall", *_VLQ_SETTINGS, "k_factor", "efSearch")
_MOST_KEPT_PARAMETERS = 64
_MOST_HITS_AT_ONCE = 1 << 22


class Searcher:
    """Nothing that it does changes the index, so threads may search with different settings."""

    def __init__(self, index: faiss.Index) -> None:
        self._index = index
        *self._wrappers, self._inner = layers.layers(index)
        self.is_vlq = layers.is_vlq(index)
        self.is_similarity = index.metric_type in (faiss.METRIC_INNER_PRODUCT, faiss.METRIC_Jaccard)
        self.no_distance = np.finfo(np.float32).max * (-1 if self.is_similarity else 1)
        self._takes_selector = _takes_selector(self._wrappers, self._inner)
        self._refines = [x for x in self._wrappers if isinstance(x, faiss.IndexRefine)]
        self._parameters: dict[Any, faiss.SearchParameters] = {}  # of searches with no selection

        # Stock parameters do not fall back on the index's values, so those are copied into them.
        self._copied = [(refine, "k_factor") for refine in self._refines]
        self._inner_settings: tuple[str, ...] = ()
        if self.is_vlq:
            self._inner_settings = _VLQ_SETTINGS
            if self._inner.sq_bits:
                self._inner_settings += ("k_factor",)
        elif hasattr(self._inner, "nprobe"):
            self._inner_settings = ("nprobe", "max_codes")
            self._copied += [(self._inner, name) for name in self._inner_settings]
        elif isinstance(self._inner, faiss.IndexHNSW):
            self._inner_settings = ("efSearch",)
            self._copied += [(self._inner.hnsw, "efSearch")]

    def search(self, x: Floats, k: int, selection: Selection | None, settings: Settings) -> Hits:
        hits: Hits
        if selection is None and not settings:
            hits = self._index.search(x, k)
        elif selection is None or self._takes_selector:
            hits = self._index.search(x, k, params=self._parameters_for(selection, settings))
        else:
            hits = self._search_and_sift(x, k, selection, settings)
        return hits

    def search_among(self, x: Floats, k: int, selection: Selection, settings: Settings) -> Hits:
        """A query that finds too few is searched again in all cells, if `settings` allow."""
        distances, labels = self.search(x, k, selection, settings)
        short = labels[:, min(k, selection.size) - 1] == -1
        if not selection.size or not short.any() or not hasattr(self._inner, "nlist"):
            return distances, labels
        if all(settings.get(name) is None for name in ("nprobe", "alpha", "max_codes")):
            widest = settings | {"nprobe": self._inner.nlist, "alpha": 1 if self.is_vlq else None}
            distances[short], labels[short] = self.search(x[short], k, selection, widest)
        return distances, labels

    def _parameters_for(self, selection: Selection | None, settings: Settings) -> Any:
        """They take longer to make than a search may, so they are kept."""
        kept = self._parameters if selection is None else selection.parameters
        key = (*settings.items(), *[getattr(layer, name, None) for layer, name in self._copied])
        try:
            return kept[key]
        except KeyError:
            if len(kept) >= _MOST_KEPT_PARAMETERS:
                kept.clear()
        parameters = kept[key] = self._make_parameters(selection, settings)
        return parameters

    def _make_parameters(self, selection: Selection | None, settings: Settings) -> Any:
        settings = self._checked(settings)
        k_factor = settings.pop("k_factor", None) if self._refines else None

        # Faiss's wrappers lose a selector of their own, or write to the parameters to translate it.
        # So it goes to the innermost index, already translated.
        selector = None if selection is None else selection.selector
        selectors = [selector]
        for layer in self._wrappers:
            if selector is not None and isinstance(layer, faiss.IndexIDMap):
                selector = faiss.IDSelectorTranslated(layer.id_map, selector)
                selectors.append(selector)
        if selector is None and not settings and k_factor is None:
            return None

        parameters = self._inner_parameters(selector, settings)
        for refine in reversed(self._refines):
            factor = refine.k_factor
            if k_factor is not None and refine is self._refines[0]:
                factor = float(k_factor)
            parameters = faiss.IndexRefineSearchParameters(
                k_factor=factor,
                base_index_params=parameters,
            )
        if parameters is not None:
            faiss.add_to_referenced_objects(parameters, selectors)
        return parameters

    def _checked(self, settings: Settings) -> Settings:
        """Those that are not None, with `recall` under the name that the index has for it."""
        given = {}
        for name, value in settings.items():
            if name not in SETTINGS:
                raise TypeError(f"{name!r} is no setting of a search; use {', '.join(SETTINGS)}")
            if value is not None:
                given["target_recall" if name == "recall" else name] = value
        for name in given.keys() & {"target_recall", "k_factor"}:
            to_native(name, given[name])
        if isinstance(self._inner, faiss.IndexFlat):  # a build chooses it for few vectors
            given.pop("target_recall", None)  # which an exact search always reaches

        for name in given:
            if name not in self._inner_settings and not (name == "k_factor" and self._refines):
                kind = type(self._inner).__name__
                message = f"the index is an {kind}, which has no {name} to set"
                if name == "k_factor":
                    message += "; that needs RFlat or a second code, such as +SQ4"
                raise ValueError(message)
        return given

    def _inner_parameters(self, selector: faiss.IDSelector | None, settings: Settings) -> Any:
        if selector is None and not settings:
            return None
        if self.is_vlq:
            return SearchParametersIVFVLQ(sel=selector, **settings)
        values = {}
        for layer, name in self._copied[len(self._refines) :]:
            value = settings.get(name, getattr(layer, name, 0))
            values[name] = whole_number(name, value, 0 if name == "max_codes" else 1)
        if "nprobe" in values:
            values["nprobe"] = min(values["nprobe"], self._inner.nlist)
            return faiss.SearchParametersIVF(sel=selector, **values)
        if "efSearch" in values:
            return faiss.SearchParametersHNSW(sel=selector, **values)
        return faiss.SearchParameters(sel=selector)

    def _search_and_sift(self, x: Floats, k: int, selection: Selection, settings: Settings) -> Hits:
        """For an index that takes no selector: asks for more results until enough of them pass."""
        distances = np.full((len(x), k), self.no_distance, np.float32)
        labels = np.full((len(x), k), -1)
        wanted = k if selection.inverted else min(k, selection.size)
        rows, asked = np.arange(len(x)), 2 * k
        while len(rows):
            if isinstance(self._inner, faiss.IndexHNSW):  # or it would stop short of `asked`
                usual = settings.get("efSearch") or self._inner.hnsw.efSearch
                settings = settings | {"efSearch": max(usual, asked)}
            unfinished = []
            step = max(_MOST_HITS_AT_ONCE // asked, 1)
            for some in np.split(rows, range(step, len(rows), step)):
                found_distances, found = self.search(x[some], asked, None, settings)
                passes = selection.passes(found)
                best = np.argsort(~passes, axis=1, kind="stable")[:, :k]
                is_hit = np.take_along_axis(passes, best, 1)
                labels[some] = np.where(is_hit, np.take_along_axis(found, best, 1), -1)
                best_distances = np.take_along_axis(found_distances, best, 1)
                distances[some] = np.where(is_hit, best_distances, self.no_distance)
                unfinished.append(some[(is_hit.sum(axis=1) < wanted) & (found[:, -1] != -1)])
            if asked >= self._index.ntotal:
                break
            rows, asked = np.concatenate(unfinished), min(8 * asked, self._index.ntotal)
        return distances, labels

    def beyond(self, distances: Floats, threshold: float) -> NDArray[np.bool_]:
        """Which results are farther than the threshold, or less similar."""
        return distances < threshold if self.is_similarity else distances > threshold


def _takes_selector(wrappers: list[faiss.Index], inner: faiss.Index) -> bool:
    """A graph takes one too, but then finds few of a small selection."""
    forwarding = faiss.IndexPreTransform | faiss.IndexIDMap | faiss.IndexRefine
    if not all(isinstance(layer, forwarding) for layer in wrappers):
        return False
    if isinstance(inner, faiss.IndexIVFPQR):
        return False
    return isinstance(inner, faiss.IndexIVF | faiss.IndexFlat | faiss.IndexScalarQuantizer)
