# A starter design. Its figures are illustrative: put in your own.
name: My equipment

params:                       # referred to below as ${params.NAME}
  reserves: 1

mission:
  time: 1 y                   # a bare time is in hours
  # cycle: {work: 320 h, storage: 556 h}

blocks:
  # Elements. Add `mttr: 4 h` to one that gets repaired.
  supply: {mtbf: 400000 h, mass: 1.2 kg, cost: 80}
  processor: {failure_rate: 8e-6, mass: 0.5 kg, cost: 300}
  sensor: {failure_rate: 5000 FIT, mass: 100 g, cost: 40}

  # Groups. Each mention of a name is its own copy, unless that block says `shared: true`.
  sensors: {parallel: {sensor: 3}, need: 2}
  processors:
    standby: processor
    reserves: ${params.reserves}
    reserve: cold
    switch: {success: 0.99}
  equipment: {series: [supply, sensors, processors]}

system: equipment

requirements:
  reliability: ">= 0.95"
  mass: "<= 3.5 kg"

variants:                     # for `srn compare`
  as_drawn: {}
  hot_reserve: {blocks.processors.reserve: hot}

search:                       # for `srn optimize`
  vary:
    params.reserves: {min: 0, max: 3}
    blocks.sensors.parallel.sensor: {min: 2, max: 4}
  minimize: cost
