"""Pictures, tables and pages that need neither a kernel nor the widget stack."""
