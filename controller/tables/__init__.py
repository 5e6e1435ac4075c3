"""Files that users bring: SCADA exports, forecasts and prices, as CSV, TSV or xlsx."""
