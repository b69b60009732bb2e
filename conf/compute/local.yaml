# Everything runs on this machine.
name: local
