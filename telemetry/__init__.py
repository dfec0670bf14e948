"""From radio-telemetry downloads to a fate for every fish."""
