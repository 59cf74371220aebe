"""Straight-line NumPy gives what PyTensor's own interpreter gives."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.builders import OpFromGraph

from bayesauction.numerics.numpy_function import numpy_function
from bayesauction.sampling.compiling import compile_target
from bayesauction.specs.pymc_model import UNCOMPILED
from tests.specs.test_combinations import COMBINATIONS, model_and_auctions, plan_or_refusal


def test_operations_of_every_translated_kind():
    number, row, matrix = pt.scalar(), pt.vector(shape=(3,)), pt.matrix()
    inner = pt.vector(shape=(3,))
    wrapped = OpFromGraph([inner], [pt.exp(inner)])(row)
    terms = [
        pt.switch(number > 0, number, 0) * 1 + pt.switch(row > 0, row, number).sum() + pt.softplus(-900 * number),
        (matrix.T[None] * row[:, None] ** 2 + number).sum(axis=(0, 2))[1:].max(),
        pt.dot(matrix, wrapped).cumsum()[-1] / pt.clip(number, 0, 1) + pt.gammaln(3 + number),
        pt.concatenate([row[::-1], pt.ones_like(matrix)[0]])[np.array([0, 0, 4])].prod(),
        matrix[:1].dimshuffle(1, 0).sum() + pt.sigmoid(row).astype("float32").sum() + (1 / row).sum(),
    ]
    inputs, values = [number, row, matrix], [np.float64(0.3), np.array([1.0, -2.0, 0.5]), np.arange(6.0).reshape(2, 3)]
    outputs = [*terms, *pytensor.grad(sum(terms), inputs)]
    expected = pytensor.function(inputs, outputs, mode=UNCOMPILED)(*values)
    for found, wanted in zip(numpy_function(inputs, outputs)(*values), expected, strict=True):
        assert np.shape(found) == np.shape(wanted)
        assert found == pytest.approx(wanted)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(2, len(COMBINATIONS), 47))
def test_the_sampler_moves_on_the_density_of_the_pymc_model(number):
    model, auctions = model_and_auctions(number)
    if (plan := plan_or_refusal(model, auctions)) is None:
        return
    built = model.build(auctions)
    target = compile_target(built, {name: parameter.typical for name, parameter in plan.parameters.items()})
    point = target.start + np.random.default_rng(number).normal(0, 0.02, len(target.start))
    values = [
        point[span] if value.ndim else point[span.start]
        for value, span in zip(built.value_vars, target.positions.values(), strict=True)
    ]
    log_density = built.logp()
    outputs = [log_density, *pytensor.grad(log_density, built.value_vars)]
    expected = pytensor.function(built.value_vars, outputs, mode=UNCOMPILED)(*values)
    assert np.hstack(target.log_density_and_gradient(point)) == pytest.approx(np.hstack(expected), rel=1e-7, abs=1e-7)
