"""What all tables share, whether they came from text, a workbook or memory."""
