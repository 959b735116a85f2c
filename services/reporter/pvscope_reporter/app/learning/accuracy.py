"""Each model version's precision and miss rate, by the reviews of its own verdicts."""

import math
from collections.abc import Iterable

from pvscope.v1.learning_pb2 import ModelAccuracy, ReviewedShare
from pvscope.v1.reporter_pb2 import Finding
from pvscope_reporter.app.learning.reviewed import judgements, settles
from pvscope_reporter.domain.reviews import CONFIRMED, REJECTED, REPAIRED
from pvscope_reporter.storage.reviews import review_from

_Z_95 = 1.96


def accuracy_of(modules: Iterable[Finding]) -> list[ModelAccuracy]:
    """A later model is not scored on an earlier one's findings: they are no fair sample of its own."""
    versions: dict[tuple[str, str], ModelAccuracy] = {}
    for module in modules:
        judging = judgements(map(review_from, module.reviews))
        if not (judging and (settles(judging) or module.status == REJECTED)):
            continue
        has_fault = module.status in (CONFIRMED, REPAIRED)
        for version in {review.model_version for review in judging}:
            own = [review for review in judging if review.model_version == version]
            flagged = bool(own[-1].model_label)
            # People add the faults that they happen on, and pass over sound modules: only the sample counts.
            if flagged or any(review.sampled for review in own):
                blank = ModelAccuracy(kind=module.kind, version=version)
                accuracy = versions.setdefault((module.kind, version), blank)
                share = accuracy.precision if flagged else accuracy.miss_rate
                share.count, share.total = share.count + has_fault, share.total + 1
                accuracy.last_reviewed_at = max(accuracy.last_reviewed_at, own[-1].created_at)
    for accuracy in versions.values():
        _complete(accuracy.precision)
        _complete(accuracy.miss_rate)
    latest_first = sorted(versions.values(), key=lambda each: each.last_reviewed_at, reverse=True)
    return sorted(latest_first, key=lambda each: each.kind)


def _complete(share: ReviewedShare) -> None:
    """With Wilson's interval, which also holds for a few reviews, and where all of them agree."""
    share.SetInParent()
    if share.total:
        share.share, weight = share.count / share.total, _Z_95**2
        middle = (share.count + weight / 2) / (share.total + weight)
        reach = _Z_95 * math.sqrt(share.count * (1 - share.share) + weight / 4) / (share.total + weight)
        share.interval[:] = max(round(middle - reach, 4), 0.0), min(round(middle + reach, 4), 1.0)
