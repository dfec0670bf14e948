"""Everything that is written to out/: CSV files, the workbook, GIS files, figures, maps and the report."""
