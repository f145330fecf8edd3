# What an editor says of each key of a problem file, by the class in schema/ that has it.
Settings:
  name: Results go to results/<name>/ in the working folder. By default, the file's stem.
  description: A line for the top of the report.
  seed: Sets every random choice.
  factors: What you can set in an experiment, by name.
  constraints: Inequalities in the factors, such as temp + 0.1*speed <= 100, or linear equalities, such as a + b + c == 1.
  parameters: The model's unknown constants by name, with what you believe about each.
  joint_prior: How the parameters depend on one another.
  derived: Formulas in the parameters, by name. They are reported beside the parameters.
  response: What you measure, and its noise.
  responses: Several things that you measure, by name, in place of response.
  series: One run is measured many times, along time or another factor.
  model: How the responses follow from the factors and parameters. Give exactly one kind of model.
  alternatives: Rival models of the same factors and responses, by name.
  design: Plan an experiment.
  calibration: Fit the model to measurements.
  study: Compare designs on simulated experiments.
  tables: How to read tables that are ambiguous.
TableSettings:
  decimal: The decimal mark.
  encoding: The encoding of text files, such as cp1252.
  sheet: Which sheet of a workbook to read.
FactorSettings:
  low: The least value.
  high: The greatest value.
  scale: The scale on which runs are spread. log needs values above 0.
  step: What the instrument can set. The values are low + k × step.
  levels: The only values allowed, in place of low and high.
  categories: The names of the choices, in place of low and high.
  unit: Shown on sheets and in the report.
ParameterSettings:
  prior: The kind of distribution. samples takes it from joint_prior.samples.
  mean: The mean of a normal prior.
  sd: The standard deviation of a normal prior.
  median: The median of a lognormal prior.
  sigma: The standard deviation of the logarithm, for a lognormal prior.
  low: The least value. It truncates a normal or lognormal prior.
  high: The greatest value. It truncates a normal or lognormal prior.
  guess: The value for a design from one draw, and the study's truth. By default, the median.
  unit: Shown in the report.
  value: Hold the parameter fixed at this value, in place of a prior.
  integer: It takes whole numbers only.
  periodic: low and high are one period apart, as for a phase.
JointPriorSettings:
  correlations: Pairs of parameters with their correlation, such as [[a, b, 0.8]]. They make a Gaussian copula.
  samples: A table with a column for each parameter whose prior is samples, such as an earlier posterior.parquet.
  constraints: Inequalities in the parameters, such as k1 > k2.
ResponseSettings:
  name: The response's column in your tables.
NoiseSettings:
  unit: Shown on sheets and in the report.
  noise: The kind of measurement noise.
  noise_sd: The constant part of the noise, if known; otherwise it is estimated. For lognormal, the sd of ln y.
  noise_cv: The proportional part of the noise, if known, as a share of the mean.
  sd_column: The data column with each measurement's own standard deviation.
  trials: For binomial noise, the number of trials, or the data column that has it.
  limits: What the instrument can read. Designs expect censoring beyond, and the study simulates it.
  outliers: Use Student's t with 4 degrees of freedom in place of the normal.
  correlated: Errors within one run of a series are correlated, the more the closer they are.
Limits:
  low: The least value that can be read.
  high: The greatest value that can be read.
SeriesSettings:
  along: The factor that varies within a run, such as time. The others are set once a run.
  samples: How many values of it the design chooses in each run.
  at: The values at which every run is measured, in place of samples.
  min_gap: The least distance between two samples of a run.
  same_times: All runs share the chosen values.
  grid: The values at which a whole-curve simulator answers. A list, or from, to and step.
ModelSettings:
  formula: An expression in the factors and parameters, or one for each response. In a dynamic model it may use the states.
  python: A function with a keyword for each factor and parameter, as model.py:predict or package.module:predict.
  command: A program to run, with {name} for each factor and parameter. Its last line of output is the answer.
  table: A table of finished simulations.
  ode: Differential equations. Each state, by name, has an initial value and a rate.
  sbml: An SBML file. Factors and parameters set the quantities of their names.
  fmu: An FMU file. Factors and parameters set the variables of their names.
  constants: Numbers that formulas may use, by name.
  terms: Named parts of the formulas. A term may use earlier ones.
  time: The factor that is time, in a dynamic model.
  start: The time at which a dynamic model starts.
  tolerance: The solver's relative tolerance.
  doses: Amounts added to a state at given times.
  inputs: Quantities that follow a schedule in time, by name.
  names: The SBML or FMU file's name for a quantity, where it differs from yours.
  step: The communication step of a co-simulation FMU.
  vectorized: Whether the Python function takes arrays. auto finds out by trying.
  timeout: The seconds that one call of a command may take.
  files: Files or folders that the model reads. A change in them makes results stale.
  surrogate: Stand a Gaussian process in for a slow model. A command or a table always has one.
StateSettings:
  initial: The value at the start, as a formula in the factors and parameters.
  rate: The derivative in time, as a formula that may also use the states and inputs.
DoseSettings:
  state: The state that receives the dose.
  amount: How much is given each time. It may be a formula.
  at: When it is given. By default, at the start.
  duration: Give it evenly over this time, as an infusion.
InputSettings:
  at: The times of the values. Each may be a formula.
  values: A value for each time. Each may be a formula.
  table: A table of times and values, in place of at and values.
  column: The table's column of values, if it is not named as the input is.
  shape: Whether values are held (steps) or joined by lines (ramps). By default, ramps only for a table.
SurrogateSettings:
  runs: The number of simulations to fit it to.
  nested: Make the design's settings ones that are simulated, by simulating there (rerun) or by moving them (nearest).
  rounds: The most rounds of simulating at the design's settings.
  max_failures: The share of the simulations that may fail.
  calls_per_job: How many simulations one job makes. It changes no result.
AlternativeSettings:
  parameters: This model's own parameters.
  joint_prior: How they depend on one another.
  model: The rival model, with the keys of model.
DesignSettings:
  runs: The number of new experiments. With max_cost, the most.
  later_runs: For the predictive strategy, how many follow-up runs you expect.
  strategy: robust guards against a wrong model, predictive aims at prediction, and optimal trusts the model.
  criterion: What the optimal runs serve. D, A and E estimate parameters; discrimination tells the alternatives apart.
  focus: The parameters or derived quantities that matter. By default, all the parameters.
  cost: The cost of one run, as a formula in the factors.
  sample_cost: The cost of each sample of a series.
  max_cost: The most that the new runs may cost together.
  blocks: Divide the runs among days or batches.
  starts: How many starting designs the search for an optimal design tries.
  replicates: How often each run for the parameters is repeated. 0 gives only space-filling runs.
  draws: How many parameter values stand for the prior. 1 gives the local design at the guess.
  draws_per_job: How many draws one job searches. It changes no result.
  extrema: Runs at the model's maximum and minimum (global), at every local one (all), or at none.
  fill: The criterion for the space-filling runs.
  balanced: Give the optimal settings equal numbers of runs. false finds optimal weights, and rounds them.
  merge_within: Runs closer than this on the unit cube become replicates.
  candidates: A table of the only allowed settings.
  existing: Tables of runs already made. If they have responses, the draws come from their posterior.
  discrepancy: Narrows the predictive strategy's prior for the model's error.
BlockSettings:
  count: The number of blocks.
  fixed: The factors that are set once a block.
  sd_ratio: The standard deviation between blocks, over the noise's.
DiscrepancyPrior:
  sd: The discrepancy's standard deviation. One number, or [low, high].
  length_scale: Its length scale on the unit cube. One number, or [low, high].
CalibrationSettings:
  data: Tables of measurements, with a column for each factor and response.
  method: joint fits the parameters, noise and bias together. two_step is the method of Krishna et al.
  location_scale: Fit a shift and a scale of the model. auto does so when the data call for it.
  discrepancy: Add a Gaussian process for the model's error. auto lets the data decide.
  block: The data column whose groups each get a random offset.
  predict: A table of settings to predict at. By default, points over the region.
  max_steps: When the sampler gives up on convergence.
StudySettings:
  truth: The true parameters, by name. By default, the guesses.
  tau2: Variances of the simulated discrepancy. A list, or from, to and step; or those for each response.
  length_scale: The simulated discrepancy's length scale, on the unit cube.
  noise_sd: The constant noise to simulate where the response's is unknown. One number, or one for each response.
  noise_cv: The proportional noise to simulate where the response's is unknown. One number, or one for each response.
  correlation_length: For a correlated response, how far along the series the simulated errors stay correlated.
  repeats: How many experiments are simulated for each design and variance.
  test_points: The number of points at which predictions are scored.
  sampler: emcee samples every data set, which is far slower.
  designs: The designs to compare. Each is the name of a built-in one, or a table's path.
