"""The template's anatomy, carried onto a scan by LDDMM."""
