"""The kinds of record that a file may hold, and their fields. They are part of the format.

A file names a record and its fields without leading underscores, and never names a module.
docs/contributing.md says what to do when one of these classes changes.
"""

import re
from typing import NamedTuple

_AVERAGE = "_space _prior _names _owners _data_notes _posterior _notes _call"
_SPECIFICATION = (
    "design family response by_name space basis products predictor origin observations +part_units"
)
_MIXED_PROBLEM = (
    "layout fixed_layout family columns y weight offset level thresholds observations flat "
    "products precision g_prior scaled effects nests re_prior location_precision variance_prior"
)
_ROWS = "columns y weight offset observations free_dispersion within"
_ROWWISE = f"{_ROWS} predictor origin with_prior"
_BIC = "layout products rows surrogate log_dispersion scale penalty expansion trusted"
_JUMPS = (
    "layout products rows precision g_prior scaled_prior flat typical_log_g "
    "information_ratio first_values first_tuning intercept_precision unscaled_precision "
    "expansion"
)
_FORMULA = "terms intercept offsets random written from_dot response +second"
_CHAINS = "sampler options run singles"

# Each module is followed by its classes. One marked () derives the rest in its constructor. A field
# marked + is one that earlier files lack, and for those it has its class's default.
_TABLE = f"""
_core.contingency.factors
    Derived: variable coding inputs evaluator about places codes scores
    Dimension: variable coding inputs evaluator about
    Factors: dimensions derived
_core.formula.coding
    Coding: values levels contrasts suffixes dummy
    Matrix: values names blocks
_core.formula.column_types
    ColumnType: dtype levels dated
_core.formula.design
    Design: encoder rows response
    Encoder: formula evaluators codings row_names whole_column
    Rows: index complete matrix offset extras effects groups
_core.formula.evaluation
    Evaluator: variable captured types first_use callers
    FirstUse: rows length sample
_core.formula.expressions
    Variable: code label source column
_core.formula.lookup
    TermLookup: formula
_core.formula.parser
    Formula: {_FORMULA}
    RandomEffects: effects groups correlated
    Term: variables +predictor
_core.formula.parts
    Part: name after_bar intercept offsets
_core.formula.semantics.values
    Factor: values levels reference labels dummy ordered pruned
_core.posterior.akaike
    Akaike: dispersions observations
_core.posterior.coefficients
    DrawnPosterior: {_CHAINS}
    ScoredPosterior: sampler options visited lengths
_core.posterior.expansion
    Expansion: apart centre constant slope second third metric fourth leverage typical_error
_core.posterior.from_chains
    ChainPosterior: {_CHAINS}
_core.posterior.jump
    JumpSampler: {_JUMPS}
    JumpTuning: surrogate effort dispersion_width best boldness stride refits
_core.posterior.scored
    BicProblem: {_BIC} +akaike
_core.response.families.accelerated
    AcceleratedRows: {_ROWWISE} event forms
    Loglogistic: link event_code
    Lognormal: link event_code
    Weibull: link event_code
_core.response.families.beta_binomial
    BetaBinomial: link
    BetaBinomialRows: {_ROWWISE} trials
_core.response.families.binomial
    Binomial: link
_core.response.families.cox
    Cox: link event_code average_offset strata
    CoxRows: {_ROWS} sets source
_core.response.families.gamma
    Gamma: link
_core.response.families.gaussian
    Gaussian: link
_core.response.families.heteroscedastic
    Heteroscedastic: link shown
    HeteroscedasticRows: {_ROWWISE} second_offset precision
_core.response.families.hurdle
    HurdleNegativeBinomial: link shown typical
    HurdlePoisson: link shown typical
    HurdleRows: {_ROWWISE} second_offset typical
_core.response.families.multinomial
    Multinomial: link labels scores
    MultinomialRows: {_ROWWISE}
_core.response.families.negative_binomial
    NegativeBinomial: link alpha
_core.response.families.ordinal
    Ordinal: link labels scores
    OrdinalRows: {_ROWS} link thresholds range_penalty
_core.response.families.parted
    PartedResponse: y weight frequency trials count offset coding second_offset
_core.response.families.poisson
    Poisson: link
_core.response.families.student_t
    StudentRows: {_ROWWISE} precision log_dispersion_unit
    StudentT: link
_core.response.families.survival
    SurvivalResponse: y weight frequency trials count offset coding event start stratum
_core.response.families.zero_inflated
    InflatedRows: {_ROWWISE} second_offset typical
    ZeroInflatedNegativeBinomial: link shown typical
    ZeroInflatedPoisson: link shown typical
_core.response.links
    Cloglog:
    Identity:
    Log:
    Logit:
    Probit:
_core.response.merging
    MergedRows: {_ROWS} kernel nanoseconds_per_row log_y spread constant rounding distinct frequency
        log_dispersion_unit
_core.response.reading
    Response: y weight frequency trials count offset coding
_core.response.risk_sets
    RiskSets: time stratum last entry_row continues tap_entry tap_time tie_time dying_row dying_tie
        further_tie removed mass
_core.results.assessment
    Assessment: prior_reason checks
    Check: name statistic advice
_core.results.call
    Call: function arguments variables narrowed +second
_core.results.comparing.leave_one_out
    LeaveOneOut: elpd se mcse p_loo nobs pointwise pareto_k refitted _formula _warnings
_core.results.predictive_check
    PredictiveCheck: _name observed replicated
_core.results.quantity
    Posterior: _name _values _caveat _mean _sd
_core.sampling.chains
    ChainState: bit_generator heats models values tuning moves counts position recent bulky stride
    Run: sampler states models values conditional bulk lengths
_core.sampling.enumeration
    Moments: mean cov doubtful
    PackedModels: keys log_weights bits
    Tally: log_total count by_term by_size best sample moments
_core.sampling.options
    Options: draws warmup chains temperatures entropy seeded progress first_draws
_core.space.basis
    Basis: transform source widths aliased null_space null_tolerance
_core.space.graphs
    Graphs: pairs members fixed excluded chordal edge_prior
_core.space.layout
    Layout: start parents size_prior term_prior max_columns listed +graphs
_core.space.space
    ModelSpace: selection live free is_free prior_reason prior layout
    Selection: lookup contained kept models hierarchical +space
_methods.disclosure.bounds
    Bounds: minimum maximum sharp
    IntegerProgram: matrix lower upper
_methods.disclosure.figures
    FigureLayout: response factors groups
    Figures: layout live matrix count base lower upper slope index
_methods.disclosure.parent
    ParentPrior: matrix alpha
_methods.disclosure.result
    Audit: figures program bounds rounding prior
    Disclosure: _audit _run _options _data_notes _notes
_methods.disclosure.sampler
    RoundingSampler: sums lower upper centre slope moves touching type_starts entry_cost parent
        starts
_methods.graphs.conditional_gaussian
    ConditionalGaussianSampler: layout problem neighbours
    InteractionTuning: products expected ridge score attention step
_methods.graphs.gaussian
    GaussianSampler: layout scatter df pairs free prior chordal
    PrecisionPrior: df a gamma
    _SweepTuning: sweeps shadow
_methods.graphs.imputation
    ImputingSampler: layout scatter df pairs free prior chordal patterns
_methods.graphs.observations
    CodedRows: index codes values +frequency
    GraphData: variables codings centre scale products rows encoder dropped +given_means
_methods.graphs.patterns
    Patterns: seen counts blanks blank_start rows row_start
_methods.graphs.problem
    InteractionProblem: continuous count statistics design slot_of row_of block_start terms needs df
        spread
    Interactions: terms data space
_methods.graphs.results
    ConditionalGaussianAverage: {_AVERAGE} _interactions _transform _data _terms
    GaussianAverage: {_AVERAGE} _data _terms
_methods.graphs.terms
    GraphTerms: formula variables levels hierarchical homogeneous select
    _CliqueLookup: formula
_methods.loglinear.design.counts
    CellCounts: columns y log_y log_factorial exact censored share pool_start members pool_count
        pool_share offset constant rounding
_methods.loglinear.design.dependence
    CorrelationStructure: place name by_distance matrix lower upper
    DependentEntries: structures contrasts block_start places sources
_methods.loglinear.design.preparation
    TableModels: table space prior structures design owner counts transform names blocks
_methods.loglinear.design.table
    ObservedTable: factors status count share pools index row_units incomplete missing dropped
        remarks
    Pools: cells count share pattern codes
_methods.loglinear.landmarks
    Landmarks: models quadratics weights rungs centres log_gs probability floor complete
_methods.loglinear.result
    TableAverage: {_AVERAGE} _setup _caveat _assessment _transform _shift
_methods.loglinear.samplers
    DirichletSampler: layout products rows alpha
    LoglinearSampler: {_JUMPS} landmarks refit_start least_refits aliased dependence
    RefitStart: origin reference lateness
    TableBicProblem: {_BIC} +akaike
_methods.loglinear.sensitivity
    Sensitivity: _name _terms _table _bounds _notes
_methods.mixed.dispersion
    DispersedProblem: {_MIXED_PROBLEM} rest start
_methods.mixed.groups
    Column: name part at term block unit
    Groups: term known labels codes columns
_methods.mixed.preparation
    MixedSetup: {_SPECIFICATION} groups prior re_prior
_methods.mixed.problem
    Effects: design codes block terms
    MixedProblem: {_MIXED_PROBLEM}
_methods.mixed.result
    MixedAverage: {_AVERAGE} _setup _problem _assessment
_methods.mixed.sampler
    MixedSampler: problem adapts timid longest_stride
    MixedTuning: sites widths births paces sums rate sweeps stage settling augmented
_methods.mixed.sites
    DispersedSites: weight linear floor
    Sites: weight linear
_methods.mixed.terms
    MixedFormula: {_FORMULA} factors
    MixedLookup: formula
    RandomTerm: variables group part +predictor
_methods.regression.blanks.imputation
    Imputed: labelled bounded sets
_methods.regression.linear
    LinearProblem: layout products flat observations prior df ridge_sd penalty constant +akaike
_methods.regression.pooling
    InformationLoss: fmi label source
_methods.regression.preparation
    RegressionSetup: {_SPECIFICATION} rows null_log_dispersion +warp
_methods.regression.plateau
    PlateauSampler: {_JUMPS} loose
_methods.regression.result
    RegressionAverage: {_AVERAGE} _setup _assessment _transform _shift +_loss +_imputed
_methods.regression.survival.result
    SurvivalAverage: {_AVERAGE} _setup _assessment _transform _shift +_loss +_imputed
_methods.regression.parted
    PartedAverage: {_AVERAGE} _setup _assessment _transform _shift +_loss +_imputed
_methods.regression.warped
    Warp: used matrix shift dispersion_slope dispersion_shift
    WarpedRows: inner warp
_methods.regression.unordered
    UnorderedAverage: {_AVERAGE} _setup _assessment _transform _shift +_loss +_imputed
_methods.small_tables.association
    Association: counts weights marginal strata shares
_methods.small_tables.contrasts
    Contrast: _name _values _caveat _mean _sd _negative _normal
_methods.small_tables.crosstab
    Crosstab: _counts _grouped _options _notes
_methods.small_tables.directions
    Directions: _facts _notes _names _within _overall _between _associations _chances
_methods.small_tables.dirichlet
    DirichletMultinomial: counts common weight converged
_methods.small_tables.given_prior
    GivenLogitNormal: basis counts mean cov scores converged
_methods.small_tables.logit_normal
    LogitNormal: basis counts mean cov scores converged
_methods.small_tables.reading
    LabelledTable: values levels warnings
_methods.small_tables.smoothed
    CorrectedTest: pearson overdispersion statistic df pvalue
    Smoothed: _counts _method _notes _groups _categories _filled _seen _dirichlet _fit
_methods.small_tables.twoway
    CrosstabOptions: alpha prior draws entropy
_prior_forms
    GPrior: kind shape rate
    PriorForm: g conjugate independent sd df squares relative +mean
mi._coding
    CodedColumn: name levels ordered whole single_precision limits dated unit codes
mi._combining
    Rule: design population m n +size_ratio +proper
mi._evaluation.comparison
    GuessErrors: rows single combined baseline units close
mi._evaluation.risk
    Risk: _guesses _index _facts
mi._evaluation.utility
    Utility: _facts _intervals _alpha _columns _marginals _real _changed +_pmse +_pmse_ratio
mi._pooling.pooled
    Estimates: names values cov covariances residual_df facts lookup terms
    Pooled(): rule estimates df_complete notes
mi._pooling.testing
    PooledTest: name hypothesis statistic df_num df_denom riv fmi
mi._selection.api
    SyntheticAverage: {_AVERAGE} _source _setup _assessment _transform _shift +_loss +_imputed
mi._selection.augmentation
    Augmentation: layout products rows redrawing prior warmup
    AugmentedPosterior: {_CHAINS}
mi._selection.evidence
    PooledProblem: {_BIC} copies judges baselines +akaike
mi._selection.redrawing
    Redrawing: setup estimates copies
mi._sets
    Imputations: _design _population _nests _provenance +_size_ratio +_proper
    Provenance: records cells released
    Record: column stage method formula terms by values
priors
    _SizeMoments: mean var
    bernoulli: p
    beta_binomial: a b
    car: adjacency
    dirichlet: alpha
    distance: distances upper
    g_wishart: df
    half_cauchy: scale correlation_sd
    hyper_g: a
    inverse_gamma_g: a b
    normal: sd +mean
    partial_correlation: a
    raftery: nu lam phi scale_response
    separate_scales: main_sd interaction_scale
    student_t: scale df
    uniform:
    unit_information: k
    zellner_siow:
"""


class RecordType(NamedTuple):
    module: str
    class_name: str
    by_constructor: bool
    attributes: list[str]
    added: list[str]

    @property
    def fields(self) -> list[str]:
        return [attribute.lstrip("_") for attribute in self.attributes]


RECORDS = {
    name.lstrip("_"): RecordType(
        f"bayesglm.{module}",
        name,
        bool(mark),
        re.findall(r"\w+", attributes),
        re.findall(r"\+_?(\w+)", attributes),
    )
    for module, classes in re.findall(r"(?m)^(\S+)((?:\n .*)+)", _TABLE)
    for name, mark, attributes in re.findall(r"(\w+)(\(\))?:(.*(?:\n {8}.*)*)", classes)
}
