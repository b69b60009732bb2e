# A high-pressure trip in low demand: transmitters, a logic solver and shutdown valves. All figures are illustrative.
# The rates are those of dangerous failures, so `mean_unavailability` is PFDavg. See docs/safety.md.
name: Safety loop
params:
  voting: 2oo3                 # of the sensors
  valves: 2                    # one that closes is enough
  sensor_interval: 1           # years between proof tests
  valve_interval: 1
  votings:
    1oo1: {need: 1, of: 1}
    1oo2: {need: 1, of: 2}
    2oo3: {need: 2, of: 3}
mission: {time: 10 y}

blocks:
  transmitter:
    failure_rate: 1500 FIT
    mttr: 8 h
    checks: {diagnostics: {coverage: 60%}}
    inspection: ${params.sensor_interval} y
    cost: 2000 + 150 * 10 / ${params.sensor_interval}        # to buy, and each proof test of the ten years
  sensors:
    parallel: {transmitter: "${params.votings.${params.voting}.of}"}
    need: ${params.votings.${params.voting}.need}
    common_cause: 5%
  solver:
    failure_rate: 500 FIT
    mttr: 8 h
    checks: {diagnostics: {coverage: 99%}}
    inspection: 5 y
    cost: 15000
  valve:
    failure_rate: 2500 FIT
    mttr: 24 h
    checks: {position_feedback: {coverage: 20%}}
    inspection:
      - {every: 2190 h, coverage: 60%}                       # a partial stroke each quarter
      - {every: "${params.valve_interval} y"}
    cost: 9000 + 1200 * 10 / ${params.valve_interval}
  valves:
    parallel: {valve: "${params.valves}"}
    common_cause: 10%
  loop: {series: [sensors, solver, valves]}
system: loop

requirements: {mean_unavailability: "<= 1e-3"}               # the limit of SIL 3
variants:
  simplex: {params.voting: 1oo1, params.valves: 1}
  one_of_two: {params.voting: 1oo2}
  two_of_three: {params.voting: 2oo3}
search:
  vary:
    params.voting: [1oo1, 1oo2, 2oo3]
    params.valves: [1, 2]
    params.sensor_interval: [0.5, 1, 2]
    params.valve_interval: [0.5, 1, 2]
  minimize: cost
