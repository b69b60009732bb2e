# The radio channel of an on-board communication system: the 14-element chain of Iskhakov and Lenshin, with their
# five kinds of limit. Their paper gives no data for the elements, so every figure here is illustrative.
name: Radio channel

mission:
  time: 10 h        # one flight
  operation: 2 h    # one communication session

parts:
  data_source:     {mtbf: 40000 h, mttr: 0.5 h, cost: 30, mass: 1.0 kg, power: 10 W}
  synthesiser:     {mtbf: 9000 h,  mttr: 1.0 h, cost: 25, mass: 0.6 kg, power: 8 W}
  coder_board:     {mtbf: 15000 h, mttr: 0.5 h, cost: 15, mass: 0.4 kg, power: 5 W}
  modulator_board: {mtbf: 12000 h, mttr: 0.8 h, cost: 20, mass: 0.5 kg, power: 6 W}
  amplifier:       {mtbf: 2000 h,  mttr: 2.0 h, cost: 90, mass: 6.0 kg, power: 150 W}
  antenna:         {mtbf: 20000 h, mttr: 4.0 h, cost: 35, mass: 3.0 kg}
  tuner:           {mtbf: 5000 h,  mttr: 1.5 h, cost: 55, mass: 2.5 kg, power: 25 W}
  decoder_board:   {mtbf: 11000 h, mttr: 0.5 h, cost: 18, mass: 0.4 kg, power: 6 W}
  detector_board:  {mtbf: 8000 h,  mttr: 0.8 h, cost: 22, mass: 0.5 kg, power: 7 W}
  data_sink:       {mtbf: 40000 h, mttr: 0.5 h, cost: 30, mass: 1.0 kg, power: 10 W}

blocks:
  # Spare hardware cannot duplicate the medium or escape a jammer, but a spare frequency can.
  medium:    {mtbf: 1500 h, mttr: 6 min}
  jamming:   {mtbf: 800 h, mttr: 15 min}
  frequency: {series: [medium, jamming], cost: 40}

  tx_synthesiser: {parallel: [synthesiser]}
  coder:          {parallel: [coder_board]}
  modulator:      {parallel: [modulator_board]}
  transmitter:    {standby: [amplifier], reserve: cold}
  tx_antenna:     {parallel: [antenna]}
  frequencies:    {parallel: [frequency]}
  rx_antenna:     {parallel: [antenna]}
  receiver:       {standby: [tuner], reserve: cold}
  decoder:        {parallel: [decoder_board]}
  rx_synthesiser: {parallel: [synthesiser]}
  demodulator:    {parallel: [detector_board]}

  channel:
    series: [data_source, tx_synthesiser, coder, modulator, transmitter, tx_antenna, frequencies,
             rx_antenna, receiver, decoder, rx_synthesiser, demodulator, data_sink]

system: channel

requirements:
  availability: ">= 0.9994"
  reliability: ">= 0.995"
  mtbf: ">= 2000 h"
  mttr: "<= 1.2 h"
  operational_readiness: ">= 0.9985"
  cost: "<= 850"
  mass: "<= 36 kg"
  power: "<= 280 W"

search:
  redundancy:
    tx_synthesiser: {of: [synthesiser], max: 3}
    coder:          {of: [coder_board], max: 3}
    modulator:      {of: [modulator_board], max: 3}
    transmitter:    {of: [amplifier], max: 3}
    tx_antenna:     {of: [antenna], max: 2}
    frequencies:    {of: [frequency], max: 4}
    rx_antenna:     {of: [antenna], max: 2}
    receiver:       {of: [tuner], max: 3}
    decoder:        {of: [decoder_board], max: 3}
    rx_synthesiser: {of: [synthesiser], max: 3}
    demodulator:    {of: [detector_board], max: 3}
  minimize: cost
  method: stepwise
