# @package _global_
# One whole data channel carries the data, and the others are hot reserves. A switchover is taken to be quicker than
# the failure criterion, and so counts as instant.
blocks:
  tract:
    standby:
      channel: ${params.channels}
    reserve: hot
    switch: {executive: contacts, control: controller}
