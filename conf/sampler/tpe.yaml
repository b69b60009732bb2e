# Tree-structured Parzen estimators: dearer for each trial, and suited to real-valued keys.
name: tpe
