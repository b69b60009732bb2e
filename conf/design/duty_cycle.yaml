# One working unit with warm reserves, switched on for 320 h in every 876 h.
# Rates and times are those of Khalilov, Polessky and Tikhmenev. Mass, cost and power are illustrative.
name: Duty-cycled module with warm reserves

params:
  reserves: 1

mission:
  time: 10 y
  cycle: {work: 320 h, storage: 556 h}

blocks:
  unit:
    failure_rate: {work: 1.232992e-6, storage: 2.194e-8}
    mass: 0.4 kg
    cost: 120
    power: 6 W
  module:
    standby: unit
    reserves: ${params.reserves}
    reserve: warm

system: module

requirements:
  reliability: ">= 0.999"
  mass: "<= 2 kg"

variants:
  no_reserve: {params.reserves: 0}
  one_reserve: {params.reserves: 1}
  two_reserves: {params.reserves: 2}
  one_hot_reserve: {params.reserves: 1, blocks.module.reserve: hot}

search:
  vary:
    params.reserves: {min: 0, max: 4}
  minimize: cost
