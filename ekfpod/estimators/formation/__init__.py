"""Baselines between satellites, with integer ambiguities. Wu and Bar-Sever."""
