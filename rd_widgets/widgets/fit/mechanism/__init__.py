"""The step Mechanism: fitting a drawn scheme under constraints, and searching for others."""
