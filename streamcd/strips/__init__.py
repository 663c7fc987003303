"""Batch methods on strips and pairs: arrays in, a result out."""
