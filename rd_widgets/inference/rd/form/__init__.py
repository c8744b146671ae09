"""The machinery of stage 3: a form's parameters, starts, objectives and errors."""
