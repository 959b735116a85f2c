"""Fine-tuning the last layer of an ONNX model, on the features that its own int8 graph computes.

The fit is a linear correction to the logits with an L2 penalty, so that a few labels move it only a little.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper
from scipy.optimize import minimize
from scipy.special import expit, log_softmax
from sklearn.model_selection import GroupKFold

from pvscope.errors import InputError

Numbers = NDArray[np.float64]

_PENALTIES = (3.0, 0.3, 0.03, 0.003)
_FOLDS = 4
_FEATURES, _WEIGHTS, _OFFSETS = "tuning/features", "tuning/weights", "tuning/offsets"


class ClassifierHead:
    def __init__(self, path: Path, *, views: int, classes: int) -> None:
        """`views` is the number of mirror images of a picture that the graph averages over."""
        self._model = onnx.load_model_from_string(path.read_bytes())
        graph = self._model.graph
        layers = [node for node in graph.node if node.op_type == "Gemm" and ".head" in node.input[1]]
        ends = [node for node in graph.node if node.op_type in ("Sigmoid", "Softmax")]
        if not layers or len(ends) != 1:
            raise InputError(
                f"{path} was not made by pvscope, so it cannot be fine-tuned. Give --base shipped."
            )
        self._is_softmax = ends[0].op_type == "Softmax"
        if _WEIGHTS not in self._initialisers():
            self._add_correction(layers, ends[0], views, classes)
        self._logits: str = next(node.input[0] for node in graph.node if node.op_type == ends[0].op_type)

    def refit(
        self,
        inputs: Iterable[NDArray[np.float32]],
        targets: Numbers,
        weights: Numbers,
        modules: Sequence[str],
    ) -> None:
        """Fit the correction, choosing its penalty by cross-validation over modules.

        `targets` is (pictures, classes), with NaN where an output is not to learn from a picture.
        """
        features, logits = self._features_and_logits(inputs)
        centre, spread = features.mean(axis=0), features.std(axis=0)
        scale = (spread + 0.1 * spread.mean() + 1e-6) * np.sqrt(features.shape[1])
        design = np.column_stack([(features - centre) / scale, np.ones(len(features))])
        arrays = design, logits, targets, weights
        folds = list(GroupKFold(min(_FOLDS, len(set(modules)))).split(design, groups=modules))

        def validation_loss(penalty: float) -> float:
            return sum(
                self._loss(
                    self._fit(penalty, [each[train] for each in arrays]), [each[test] for each in arrays]
                )[0]
                for train, test in folds
            )

        fitted = self._fit(min(_PENALTIES, key=validation_loss), arrays)
        slopes = fitted[:-1] / scale[:, None]
        for name, change in ((_WEIGHTS, slopes), (_OFFSETS, fitted[-1] - centre @ slopes)):
            constant = self._initialisers()[name]
            constant.CopyFrom(
                numpy_helper.from_array((numpy_helper.to_array(constant) + change).astype("f4"), name)
            )

    def save(self, path: Path) -> None:
        onnx.checker.check_model(self._model)
        path.write_bytes(self._model.SerializeToString())

    def _initialisers(self) -> dict[str, TensorProto]:
        return {each.name: each for each in self._model.graph.initializer}

    def _add_correction(
        self, layers: list[onnx.NodeProto], end: onnx.NodeProto, views: int, classes: int
    ) -> None:
        graph = self._model.graph
        width = sum(self._initialisers()[layer.input[1]].dims[1] for layer in layers)
        graph.initializer.extend(
            [
                numpy_helper.from_array(np.array([views, -1, width], np.int64), "tuning/shape"),
                numpy_helper.from_array(np.zeros((width, classes), np.float32), _WEIGHTS),
                numpy_helper.from_array(np.zeros(classes, np.float32), _OFFSETS),
            ]
        )
        nodes = [
            helper.make_node("Concat", [layer.input[0] for layer in layers], ["tuning/joined"], axis=1),
            helper.make_node("Reshape", ["tuning/joined", "tuning/shape"], ["tuning/views"]),
            helper.make_node("ReduceMean", ["tuning/views"], [_FEATURES], axes=[0], keepdims=0),
            helper.make_node("Gemm", [_FEATURES, _WEIGHTS, _OFFSETS], ["tuning/correction"]),
            helper.make_node("Add", [end.input[0], "tuning/correction"], ["tuning/logits"]),
        ]
        end.input[0] = "tuning/logits"
        at = list(graph.node).index(end)
        for node in reversed(nodes):
            graph.node.insert(at, node)

    def _features_and_logits(self, inputs: Iterable[NDArray[np.float32]]) -> tuple[Numbers, Numbers]:
        tapped, taps = onnx.ModelProto(), [_FEATURES, self._logits]
        tapped.CopyFrom(self._model)
        tapped.graph.output.extend(
            helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in taps
        )
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        session = onnxruntime.InferenceSession(tapped.SerializeToString(), options, ["CPUExecutionProvider"])
        name = session.get_inputs()[0].name
        features, logits = zip(*(session.run(taps, {name: each[None, None]}) for each in inputs), strict=True)
        return np.concatenate(features).astype(float), np.concatenate(logits).astype(float)

    def _loss(self, correction: Numbers, arrays: Sequence[Numbers]) -> tuple[float, Numbers]:
        """Return the weighted cross-entropy and its gradient."""
        design, logits, targets, weights = arrays
        logits, truth = logits + design @ correction, np.nan_to_num(targets)
        entry_weights = ~np.isnan(targets) * weights[:, None]
        if self._is_softmax:
            logs = log_softmax(logits, axis=1)
            losses, probabilities = -truth * logs, np.exp(logs)
        else:
            losses, probabilities = np.logaddexp(0, logits) - truth * logits, expit(logits)
        return float((losses * entry_weights).sum()), design.T @ ((probabilities - truth) * entry_weights)

    def _fit(self, penalty: float, arrays: Sequence[Numbers]) -> Numbers:
        shape = arrays[0].shape[1], arrays[1].shape[1]

        def cost(flat: Numbers) -> tuple[float, Numbers]:
            loss, gradient = self._loss(flat.reshape(shape), arrays)
            return loss + penalty / 2 * float(flat @ flat), gradient.ravel() + penalty * flat

        start = np.zeros(shape).ravel()
        return minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": 150}).x.reshape(shape)
