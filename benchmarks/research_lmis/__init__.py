"""LMIs from papers. Each case has a model for either tool, a reference value and its source."""

from functools import partial

from research_lmis.algorithms import iqc_gradient, iqc_triple_momentum, performance_estimation
from research_lmis.analysis import generalized_kyp, lipsdp, model_reduction, saturation
from research_lmis.delays import bessel_legendre, free_weighting
from research_lmis.further import data_driven_lqr, fastest_averaging, peak_to_peak, polynomial_minimum, scaled_norm
from research_lmis.horizons import covariance_steering, robust_mpc
from research_lmis.switching import dwell_time, jsr_sum_of_squares, lpv_grid, markov_jump, polytope

CASES = {
    **{f"bessel_N{N}": partial(bessel_legendre, N) for N in (0, 1, 2, 3, 8)},
    "bessel_N2_n8": partial(bessel_legendre, 2, 4),
    "weighting_n2": partial(free_weighting, 1),
    "weighting_n8": partial(free_weighting, 4),
    "gradient_k10": partial(iqc_gradient, 10),
    "gradient_k1000": partial(iqc_gradient, 1000),
    "momentum_k10": partial(iqc_triple_momentum, 10),
    "momentum_k1000": partial(iqc_triple_momentum, 1000),
    "pep_N5": partial(performance_estimation, 5),
    "pep_N30": partial(performance_estimation, 30),
    "pep_N50": partial(performance_estimation, 50),
    "pep_ogm_N20": partial(performance_estimation, 20, optimized=True),
    "dwell_n2": partial(dwell_time, 1),
    "dwell_n16": partial(dwell_time, 8),
    "jsr_sos4": partial(jsr_sum_of_squares, 2),
    "jsr_sos6": partial(jsr_sum_of_squares, 3),
    "markov_n4": partial(markov_jump, 4, 3),
    "markov_n20": partial(markov_jump, 20, 8),
    "lpv_20": partial(lpv_grid, 2, 20),
    "lpv_300": partial(lpv_grid, 6, 300),
    "polytope_16": partial(polytope, 4, 4),
    "polytope_256": partial(polytope, 10, 8),
    "lipsdp_50": partial(lipsdp, 10, 50, 5),
    "lipsdp_200": partial(lipsdp, 10, *[20] * 10, 5),
    "lipsdp_500": partial(lipsdp, 20, *[100] * 5, 10),
    "gkyp_n4": partial(generalized_kyp, 4),
    "gkyp_n24": partial(generalized_kyp, 24),
    "saturation_m1": partial(saturation, 1),
    "saturation_m6": partial(saturation, 6),
    "reduction_n8": partial(model_reduction, 8, 2),
    "reduction_n30": partial(model_reduction, 30, 4),
    "steering_n4": partial(covariance_steering, 4, 50),
    "steering_n10": partial(covariance_steering, 10, 50),
    "mpc_n2": partial(robust_mpc, 1, 200),
    "mpc_n6": partial(robust_mpc, 3, 200),
    "mpc_to_origin": partial(robust_mpc, 1, 100),
    "data_n4": partial(data_driven_lqr, 4, 20),
    "data_n12": partial(data_driven_lqr, 12, 80),
    "averaging_n12": partial(fastest_averaging, 12),
    "averaging_n60": partial(fastest_averaging, 60),
    "mu_n6": partial(scaled_norm, 6),
    "mu_n30": partial(scaled_norm, 30),
    "polynomial_n3": partial(polynomial_minimum, 3),
    "polynomial_n8": partial(polynomial_minimum, 8),
    "peak_n4": partial(peak_to_peak, 4, 40),
    "peak_n12": partial(peak_to_peak, 12, 40),
}
