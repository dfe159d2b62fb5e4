"""Every constant that decides how accurate a result is, for the matrix, the sweeper and linalg.

docs/accuracy.md has the equations in which they stand. Those of DERIVED follow from what is said
beside them. Those of FITTED trade time against the chance of a silent error or of a second attempt:
tools/fit_policy.py measures both, around each value.
"""

import sys

EPSILON = sys.float_info.epsilon

DERIVED = {
    # The promise: a result is within so many times tol, or warns.
    "promise": 10.0,
    # One decimal digit: the least gain that repays more work, and the unit in which room is left.
    "digit": 10.0,
    # The default tol, and the fixed one of linalg.
    "tol": 1e-10,
    # A difference of two results is one draw of their error. It is taken this much larger, which
    # is half of the promise in logarithms.
    "safety": 3.0,
    # Beyond this error, results are no longer linear in the rounding, and agreement proves little.
    "noise": 1e-3,
    # A block below this has entries that matter, down to eps times it, near the end of the doubles.
    "underflowed": 1e-280,
    # In eps. A perturbation that is even within this has about twice the spread of one rounding.
    "perturbation": 1.5,
    # That perturbed recomputations may have of agreeing by luck; and the most that are made.
    "chance": 1 / 3000,
    "most_repeats": 4.0,
    # Between the error of a shortened polynomial, summed over all sites and times, and tol: a
    # digit for the estimate of its growth, and another as room.
    "approximation_headroom": 100.0,
    # In bits. A scale below 1/4 holds less than a fifth of a particle, and counts as empty.
    "empty": -2.0,
    # A gradient by a slice whose smallest singular value is below exp(this) = 1e-3 magnifies a
    # truncation by more than truncation_headroom / digit.
    "singular_slice": -7.0,
    # An error this far above tol is no matter of cluster length, so other origins are tried.
    "wholesale": 1000.0,
    # linalg. A product that has magnified its rounding by less than this is surely within tol.
    "calm": 1e-10 / (60 * EPSILON),
    # Any other is made again so many times. One copy misses an error of ten times tol with a
    # chance of 1 / (10 margin), and three with one of 1 / (10 margin)**3.
    "copies": 3.0,
    "margin_of_one_copy": 5.0,
    "margin_of_copies": 2.0,
    # Vectors whose condition number grows by more than tol / eps have lost what sets them apart.
    "collapse": 1e6,
    # A wall whose squared exponents sum to less than this moves no gap by a factor of two in the
    # longest cluster.
    "least_wall": 5e-5,
    # The Gram matrix keeps half the digits of a factor whose squared condition is within this.
    "well_conditioned": EPSILON**0.5,
}

FITTED = {
    # Worst cases meet on few sites, and seldom on many. All that depends on the size goes smoothly
    # from its value on few_sites to that on many_sites.
    "few_sites": 8.0,
    "many_sites": 64.0,
    # Clusters. Between eps |C| and tol: room for the size of G, and for one block alone so many
    # times more. On many sites, equal times and displaced ones each need less by a gain.
    "headroom": 150.0,
    "block_headroom": 3.0,
    "gain_of_many": 4.0,
    "displaced_gain_of_many": 2.0,
    # Rounding adds up over the clusters: the room goes as the root of the log growth beyond this.
    "long_product": 50.0,
    # A looser tol gives no longer clusters. Their rounding is noise, which spoils the reversibility
    # of a trajectory, as a smooth error does not.
    "loosest_plan": 1e-8,
    # The estimated log condition number of a cluster that one pass of the update copes with.
    "spread": 15.0,
    "spread_of_many": 21.0,
    # A state feels this share of a low site, over the square of the number of empty states.
    "confinement": 16.0,
    # A cluster before a single inversion is split if it loses this much more than was planned.
    "split_of_few": 0.3,
    "split_of_many": 3.0,
    "split_of_middle": 4.0,
    # A mismatch that takes this share of tol is repaired where it is; the rest is for estimates.
    "repaired_share": 0.7,
    # The share of the clusters that may be repaired. More failures have a common cause.
    "most_repaired": 0.25,
    # Shortcuts. Between a dropped scale and tol, which counts only up to the second value.
    "truncation_headroom": 1e4,
    "loosest_truncation": 1e-3,
    # Of the random combination, for displaced blocks: a heavier one spoils the condition of V.
    "leader_weight": 1 / 16,
    # The size of a random direction in a spare column, as a share of the latest rounding.
    "refresh": 0.25,
    # The sum over time of a site's squared exponents, U beta for a Hubbard field, up to which the
    # Fourier transform may mix large rows with small ones.
    "mild": 50.0,
    # Estimates. By how much a product of worst cases is too large on many sites.
    "overestimate": 20.0,
    # Of the tracked rounding, one part in so many shows in no mismatch.
    "seen": 30.0,
    # That is with its amplification. Alone, one part in so many is counted, whatever the size.
    "seen_inside": 8.0,
    # Of the largest gap that the field opens within a cluster, one part in so many stays as error.
    "inside": 100.0,
    # At a wall, what turns over is so many times the variance beside it: see walls.pxi. A random
    # field has 0.1 on average, and a smooth turn at least 3.
    "wall_contrast": 2.0,
    # Scales within so many bits of one count as directions that an error may take.
    "active_bits": 8.0,
    # A smaller amplification is not looked at more closely.
    "notable_amplification": 30.0,
    # The least magnification that a plan allows for, in judging an estimate as far beyond it.
    "least_planned": 80.0,
    # Sweeps: see sweeps/recompute.pxi. The logarithm of tol over the typical drift is the room,
    # plus so many times the scatter.
    "drift_room": 3.0,
    "scatter_room": 3.2,
    "loosest_sweep": 1e-4,
    # A growth this far beyond the planned one ends a cluster early. One slice may have the second.
    "early_end": 1.5,
    "largest_step": 5.0,
    # Before anything is measured. Few sites average nothing out, so the scatter has a part over nx.
    "first_offset": -3.0,
    "first_scatter": 0.5,
    "scatter_of_one_site": 6.0,
    "first_margin": 3.0,
    # The weight of the latest drift in the offset and the scatter; and in the offset near tol.
    "learning_rate": 0.05,
    "urgent_learning_rate": 0.3,
    # A new stack costs half a pass, so a change of the clusters by less than this is left alone.
    "least_replanning": 0.07,
    # G is compared with an independent one where its estimated error is above this share of tol.
    "compared_share": 0.2,
    # From this tol up, a sweeper takes the shortcuts that share their rounding among sites.
    "short_cut_tol": 1e-8,
    # A ratio below this share of Delta is taken from whole determinants.
    "cancellation": 1e-4,
    # One this far from Delta, either way, counts against the growth.
    "costly_ratio": 30.0,
}

POLICY = DERIVED | FITTED
