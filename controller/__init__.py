"""Pumpwright. The public interface is `controller.api`, or `pumpwright`; everything else may change."""
