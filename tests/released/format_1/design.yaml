# All figures are illustrative.
format: 1
name: Relay station
params: {reserves: 1}
mission: {time: 1 y, operation: 12 h, gamma: 95%}
parts: parts.csv
crews: {field: 1}
stocks:
  shelf: {count: 1, lead_time: 2 wk, cost: 300}
blocks:
  modem: {part: модем, mttr: {locate: 1 h, replace: 30 min}, crew: field, stock: shelf}
  modems:
    standby: modem
    reserves: ${params.reserves}
    reserve: cold
    switch: {success: 0.99}
  supply: {mtbf: 40000 h, mttr: 8 h, mass: 1.5 kg, power: 4 W}
  supplies:
    parallel: {supply: 3}
    need: 2
    common_cause: 0.05
    levels: {full: count(supply) == 3}
  cable: {failure_rate: 2000 FIT, repair_time: {law: erlang, shape: 2, rate: 0.5}}
  bypass: {reliability: {value: 0.9, at: 1 y}, availability: 0.999}
  ring: {network: [[in, out, cable], [in, out, bypass]]}
  controller:
    states: [running, hung]
    down: [hung]
    transitions:
      - {from: running, to: hung, rate: 1e-5}
      - {from: hung, to: running, rate: 0.25}
  control:
    logic: controller
    rules:
      watchdog: {when: controller.state == hung, then: controller.state = running, chance: 0.9}
  station: {series: [modems, supplies, ring, control]}
system: station
requirements: {availability: ">= 0.9999", mass: "<= 8 kg"}
variants:
  one_reserve: {}
  no_reserve: {params.reserves: 0}
search:
  vary: {params.reserves: {min: 0, max: 2}}
  minimize: cost
scenarios:
  modem_lost:
    - {do: "modem[1].state = failed", expect: station}
