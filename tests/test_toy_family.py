"""A family that is defined in this file alone passes the common checks."""

import math
from unittest import mock

import pytest
import tensorflow as tf
from family_checks import AllChecks, Case
from reference_families import KappaMu

from etamu_tf import _family
from etamu_tf.analytic._family_base import Envelope, Tail, Term
from etamu_tf.analytic._formulas import FORMULAS
from etamu_tf.analytic._numerics import Edge, Power
from etamu_tf.fading._generate import GENERATORS
from etamu_tf.fading._sampler import StateLayout, nakagami_gain

pytestmark = pytest.mark.statistics


def toy(omega=1.0):
    """Rayleigh fading, with formulas and gains of its own."""
    return _family.checked_family("toy", {"omega": omega})


class ToyFormulas(Envelope):
    def __init__(self, family, tabulate=False):
        super().__init__(family, tabulate)
        self.omega, self.order = family.omega, 2 + tf.zeros_like(family.omega)

    def density(self, r):
        return Term(tf.math.log(2 / self.omega) - r * r / self.omega, Power(r, self.order - 1))

    def tail(self, r):
        x = r * r / self.omega + 1e-300
        log = tf.where(x > 1, -x, tf.math.log(-tf.math.expm1(-x)))
        return Tail(x > 1, log - tf.math.log(x * self.omega), Power(r, self.order))

    def crossing_rate(self, r, doppler, motion=None):
        log, power = self.density(r)
        return Term(log + tf.math.log(math.pi / 2 * self.omega) / 2, power), doppler

    def edges(self):
        return [Edge(tf.math.log(self.omega) / 2, 0.5)]


class ToyGenerator:
    MIXES_GAINS = True

    def build_gains(self, family, sampler):
        return 1j * sampler.draw(nakagami_gain(1.0, family.omega))

    def state_layout(self, family):
        return StateLayout()

    def is_gaussian(self, family):
        return True


class TestToy(AllChecks):
    @pytest.fixture
    def case(self):
        with (
            mock.patch.dict(_family.DEFINITIONS),
            mock.patch.dict(FORMULAS, toy=ToyFormulas),
            mock.patch.dict(GENERATORS, toy=ToyGenerator()),
        ):
            _family.define("Toy", _family.PARAMETERS["omega"])(toy)
            yield Case(toy(2.0), KappaMu(0.0, 1.0))
