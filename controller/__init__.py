"""Pumpwright. The public Python interface is `controller.api`; everything else may change."""
