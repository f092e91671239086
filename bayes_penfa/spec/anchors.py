"""Give each factor a scale and an origin, where the syntax leaves them open."""

from bayes_penfa.spec.draft import Draft, Line, free_later


def _marker(loadings: list[Line], group: int) -> Line | None:
    """The loading fixed to a nonzero value, or else the first that is not zero or penalized."""
    usable = [
        line for line in loadings if line.entries[group].value != 0 and not line.entries[group].pen
    ]
    fixed = [line for line in usable if line.entries[group].value is not None]
    return next(iter(fixed or usable), None)


def _pure_marker(draft: Draft, factor: str) -> Line | None:
    """The marker if the syntax fixes one; else an indicator of this factor alone, if any."""
    loadings = draft.lines("=~", factor)
    marker = _marker(loadings, 0)
    if marker is None or marker.entries[0].value is not None:
        return marker
    shared = {
        line.rhs
        for line in draft.lines("=~")
        if line.lhs != factor and line.entries[0].value != 0 and not line.entries[0].pen
    }
    return _marker([line for line in loadings if line.rhs not in shared], 0) or marker


def _labels(loadings: list[Line], group: int) -> set[str]:
    return {label for line in loadings if (label := line.entries[group].label)}


def tie_markers(draft: Draft) -> None:
    """Under `std_lv`, hold each marker equal over groups, so that variances may differ."""
    for factor in draft.factors:
        marker = _pure_marker(draft, factor)
        if marker is None or draft.find(factor, "~~", factor) is not None:
            continue
        if all(entry.value is None and entry.label is None for entry in marker.entries):
            for entry in marker.entries:
                entry.label = f".marker.{draft.factors.index(factor) + 1}"


def set_scales(draft: Draft, std_lv: bool) -> None:
    """Fix a variance or a first loading to 1 wherever nothing else sets a factor's scale."""
    loadings = {factor: draft.lines("=~", factor) for factor in draft.factors}
    variances = {factor: draft.add(factor, "~~", factor) for factor in draft.factors}
    groups = range(draft.n_groups)

    def has_scale(factor: str, group: int) -> bool:
        fixed_loading = any(line.entries[group].value for line in loadings[factor])
        return fixed_loading or variances[factor].entries[group].value is not None

    if std_lv:
        for factor, variance in variances.items():
            earlier: set[str] = set()
            for group, entry in enumerate(variance.entries):
                labels = _labels(loadings[factor], group)
                if entry.value is None and not entry.free and not labels & earlier:
                    entry.value = 1.0
                earlier |= labels
        return
    scaled = {(f, g) for f in draft.factors for g in groups if has_scale(f, g)}
    scaled_labels = {label for f, g in scaled for label in _labels(loadings[f], g)}
    for factor in draft.factors:
        for group in groups:
            marker = _marker(loadings[factor], group)
            if marker is None or (factor, group) in scaled:
                continue
            entry = marker.entries[group]
            if not entry.free and entry.label not in scaled_labels:
                entry.value = 1.0


def set_scales_as_lavaan(draft: Draft, std_lv: bool, markers: bool) -> None:
    """Fix each variance, or each first loading if `markers`, whatever else is fixed."""
    for factor in draft.factors:
        if std_lv:
            entries = draft.add(factor, "~~", factor).entries
        else:
            loadings = draft.lines("=~", factor) if markers else []
            by_group = zip(*(line.entries for line in loadings), strict=True)
            entries = [e for own in by_group for e in [e for e in own if not e.pen][:1]]
        for entry in entries:
            if entry.value is None and not entry.free:
                entry.value = 1.0 if entry.start is None else entry.start


def set_origins(draft: Draft) -> None:
    """Fix marker intercepts to 0 and free the factor means, so that groups can be compared."""
    for factor in draft.factors:
        marker = _pure_marker(draft, factor)
        mean = draft.find(factor, "~1", "")
        if marker is None or marker.rhs in draft.factors:
            continue
        if mean is not None and any(entry.value is not None for entry in mean.entries):
            continue
        if thresholds := draft.lines("|", marker.rhs):
            for line in thresholds:
                if all(entry.value is None and entry.label is None for entry in line.entries):
                    for entry in line.entries:
                        entry.label = f".marker.{line.name}"
            free_later([draft.add(factor, "~1", "", value=0.0)])
            continue
        intercepts = [
            intercept
            for line in draft.lines("=~", factor)
            if line.entries[0].value != 0 and not line.entries[0].pen
            if (intercept := draft.find(line.rhs, "~1", "")) is not None and intercept.stated
        ]
        if any(line.entries[0].value is not None for line in intercepts):
            draft.add(factor, "~1", "")
        elif draft.find(marker.rhs, "~1", "") is None:
            draft.add(marker.rhs, "~1", "", value=0.0)
            draft.add(factor, "~1", "")
        elif mean is None and any(_is_tied(line) for line in intercepts):
            draft.add(factor, "~1", "").entries[0].value = 0.0


def _is_tied(line: Line) -> bool:
    labels = {entry.label for entry in line.entries}
    return len(labels) == 1 and None not in labels
