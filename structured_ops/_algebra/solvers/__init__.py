"""Solves and determinants of an operator that has neither factors nor a usable eigenbasis."""
