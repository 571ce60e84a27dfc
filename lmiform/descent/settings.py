"""How the default method and the refinement spend their effort.

None of these decides whether an answer is right: every model is measured and checked afterwards. They
trade time for error, and were chosen on the cases of `benchmarks/default.py`. Effort is counted as
`Fit.work`, in units of about a second of arithmetic, so that results do not depend on the machine.
"""

from typing import ClassVar


class Settings:
    # One descent.

    #: For each p of the p-norm, the most Newton steps and the relative gain under which they stop. A blunt
    #: norm is smooth and finds the basin; each stage leaves an error about 1/p from the next.
    STAGES: ClassVar = {
        4: (24, 3e-3),
        16: (36, 1e-3),
        64: (48, 3e-4),
        256: (60, 1e-4),
        1024: (72, 3e-5),
        4096: (48, 1e-5),
    }
    #: Newton steps between two choices of the grid. The peaks move little in so few.
    STEPS_A_GRID = 12
    #: The grid's spacing over the distance to the nearest pole. It puts three points on every peak.
    GRID_SPACING = 0.45
    #: Errors below this share of the gain are rounding.
    NOISE = 1e-12
    #: A descent within this factor of the lower bound has nothing left to gain.
    AT_THE_BOUND = 1.0001
    #: The Newton system is dense, so models with more parameters take quasi-Newton steps.
    NEWTON_PARAMETERS = 1250

    # A quasi-Newton descent.

    #: As `STAGES`. It begins with least squares, which needs no singular values.
    QUASI_STAGES: ClassVar = {2: (48, 2e-3), 8: (60, 1e-3), 32: (60, 5e-4), 128: (60, 3e-4), 512: (36, 2e-4)}
    #: A start that lacks more states than this is refined as it is. Modes are added one at a time.
    ADDED_STATES = 16
    #: The damping is steered so that a corrected step leaves the tangent by this share of its length.
    BEND = 0.5
    #: The most parameters that are factored together, beside C, and the most directions that enter exactly.
    WINDOW, STIFF_ROWS = 2400, 600
    #: The penalty on a missed inequality, for each unit of sharpness, beside the same miss of the samples.
    STIFFNESS = 10.0
    #: If cutting a start multiplies its error by the first, the penalty grows by the second in each round.
    WORTH_EASING, EASING = 2.0, 10.0
    #: Away from the samples, a gain over this multiple of their largest is charged by its logarithm. With
    #: this stiffness, a peak ten times too high must lower the error by about a twentieth.
    MODERATE_GAIN, MODERATION = 1.5, 4e-3

    # Cutting planes.

    #: The most rounds of cuts, and the most peaks that are cut in each.
    CUTTING_ROUNDS, CUTS_A_ROUND = 30, 60
    #: The weight of a change away from the grid, as a share of that on it.
    FAINT = 1e-3
    #: How often a reciprocal model is cut again, since sharing a change between B and C is not exact.
    SYMMETRIC_CUTS = 4
    #: A model is cut if scaling it to meet an inequality would add more than this share to its error.
    WORTH_CUTTING = 0.01

    # Several descents.

    #: After each stage, a descent goes on only if it is within this factor of the best at that stage. The
    #: factors shrink as the stages tell more about the final error.
    RACE_MARGINS: ClassVar = {4: 1.5, 16: 1.15, 64: 1.03, 256: 1.006}
    #: Two descents whose errors agree to this share after a stage are taken to be on one path.
    SAME_PATH = 3e-4
    #: No other start is tried within this factor of the lower bound. Starts are cheap for a model with fewer
    #: than `FEW_PARAMETERS`, so there a smaller gap is worth closing.
    CLOSE_IF_FEW, CLOSE, FEW_PARAMETERS = 1.004, 1.01, 60
    #: The work after which no more of the closed-form starts is refined.
    FIRST_STARTS_WORK = 5.0

    # The search for a certificate.

    #: For each sharpness of the soft minimum, the most rounds and the relative gain under which they stop.
    BOUND_STAGES: ClassVar = {8: (3, 2e-3), 40: (5, 5e-4), 200: (5, 2e-4), 1000: (4, 1e-4)}
    #: Newton steps between two choices of the frequencies.
    BOUND_STEPS_A_GRID = 4
    #: A bound within this factor of the error is not worth raising.
    BOUND_MET = 1.001
    #: The work for one search is the first up to `BOUND_ORDER`, and then grows to the second. The degree is
    #: the highest at which so many steps fit into it.
    BOUND_WORK, BOUND_ORDER, BOUND_STEPS_EXPECTED = (1.5, 15.0), 70, 50
    #: A search is given up if its bound is still this factor below the error after this share of its work.
    BOUND_HOPELESS = (3.0, 0.2)
    #: The seconds of a time limit's grace that it leaves for checking the certificate and closing the result.
    BOUND_RESERVE = 0.8
    #: The least degree, as a multiple of the order over the inputs. At that quotient nothing is proven.
    LEAST_DEGREE = 1.5
    #: The search is repeated once the leader's error has fallen below this share of what it started from.
    WORTH_CERTIFYING_AGAIN = 0.99

    # The search for other local minima.

    #: Its work for each state of the model, and the most: minima multiply with the order, and so do costs.
    WORK_A_STATE, MOST_WORK = 0.1, 1.5
    #: The least work. A system of up to `SMALL_SYSTEM` states has few minima, and gets the smaller amount.
    LEAST_WORK_IF_SMALL, LEAST_WORK, SMALL_SYSTEM = 0.45, 0.72, 20
    #: Fits of samples are rougher starts than balanced models, and get this many times the work. In H2,
    #: interpolation has already tried many starts, and the work is divided by it.
    START_QUALITY = 3.0
    #: The work is multiplied by `SCATTERED_WORK` if descents have ended at `SCATTERED_LEVELS` levels that are
    #: `DISTINCT` apart, the best is `WIDE_GAP` above the bound, and the system has at most
    #: `SCATTERED_STATES`. A lower minimum is then likely, and which one is found would otherwise hang on the
    #: scaling.
    SCATTERED_WORK, SCATTERED_LEVELS, DISTINCT, WIDE_GAP, SCATTERED_STATES = 3.5, 3, 1.02, 1.05, 40
    #: An exchange of modes that lowers the error below this share starts a new round of exchanges.
    WORTH_ANOTHER_ROUND = 0.998

    # Samples.

    #: With more parameters, a fit of samples takes the quasi-Newton descent alone.
    SAMPLE_PARAMETERS = 150
    #: A smaller fit is moderated afterwards, if that multiplies its error by at most the first factor, or by
    #: the second where its gain is over `WILD_GAIN` times the moderate one.
    MODERATION_COST, WILD_GAIN = (1.01, 1.1), 50
    #: In a search for the order, one is given up if after a stage its error is this factor above the
    #: tolerance.
    HOPELESS: ClassVar = {2: 3.5, 8: 1.4, 32: 1.08, 128: 1.01}
    #: The order is found to this share. The share grows by `HASTE` for each unit of work that is spent.
    ORDER_RESOLUTION, HASTE = 0.02, 7e-4
    #: After this much work an order that meets the tolerance is not lowered again. The second is for one that
    #: is already below the share `FAR_LOWER` of the common-pole fit's.
    LOWERING_WORK, FAR_LOWER = (60.0, 12.0), 1 / 3
    #: The share by which the order is first lowered. Truncation by much more leaves a poor start.
    FIRST_STEP = 0.15
    #: A given order is also approached through these multiples of it.
    APPROACH = (1.7, 1.42, 1.19, 1.05)
    #: That, and starts from several fits, are for models whose round of steps takes under the first work.
    #: Under the second, their stages are lengthened to take as long as that model's.
    CHEAP_ROUND, PATIENT_ROUND = 0.5, 0.2
    #: As `RACE_MARGINS`, for quasi-Newton descents.
    QUASI_MARGINS: ClassVar = {2: 1.25, 8: 1.05}

    # The end.

    #: A leader that ran out of steps in a valley goes on for this much more work, while each pass lowers its
    #: error below the share `WORTH_ANOTHER_PASS`.
    VALLEY_WORK, WORTH_ANOTHER_PASS = 1.0, 0.9995
    #: The convex steps are taken up to this many parameters. Past it they cost more than the descent.
    CONVEX_PARAMETERS = 400
    #: A descent whose estimate is below this share of every start's is not measured against them.
    CLEAR_LEAD = 0.95
    #: Against a system of up to this many states, measuring a start costs less than doubting its estimate.
    CHEAP_STATES = 60
