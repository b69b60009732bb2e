# A remote radio relay station with one technician and two stocks. All figures are illustrative.
name: Equipment with spares
params: {amplifiers: 2, modems: 2, technicians: 1}
mission: {time: 1 y, operation: 24 h}

crews:
  technician: ${params.technicians}
stocks:
  amplifier_shelf:
    count: ${params.amplifiers}
    lead_time: 45 d            # one is ordered at each failure
    mass: 6
    cost: 2400
  modem_shelf:
    count: ${params.modems}
    refill_every: 90 d         # topped up by the quarterly supply run
    mass: 2
    cost: 1500

blocks:
  amplifier: {mtbf: 6000 h, mttr: 6 h, crew: technician, priority: 1, stock: amplifier_shelf, mass: 6, cost: 2400}
  modem: {mtbf: 5000 h, mttr: 2 h, stock: modem_shelf, mass: 2, cost: 1500}     # the operator changes these
  feeder: {mtbf: 40000 h, mttr: 8 h, crew: technician, priority: 0, mass: 12, cost: 800}
  transmitter:
    parallel: {amplifier: 3}
    need: 2
    levels:
      full_power: count(amplifier) == 3
      reduced_power: count(amplifier) == 2
  modems: {standby: {modem: 2}, reserve: cold}
  station: {series: [transmitter, modems, feeder]}
system: station

requirements: {availability: ">= 0.995", cost: "<= 20000"}
variants:
  as_designed: {params.amplifiers: 2, params.modems: 2}
  lean: {params.amplifiers: 1, params.modems: 1}
  ample: {params.amplifiers: 3, params.modems: 3}
search:
  vary:
    params.amplifiers: {min: 0, max: 4}
    params.modems: {min: 1, max: 3}
  minimize: cost

scenarios:
  amplifiers_lost:
    - {do: "amplifier[1].state = failed", expect: station and transmitter.level == reduced_power}
    - {do: "amplifier[2].state = failed", expect: not station}
    - {do: "amplifier[1].state = up", expect: station}
  modem_switched_over:
    - {do: "modem[1].state = failed", expect: station}
    - {do: "modem[2].state = failed", expect: not station}
