"""What results say: ranks, statistics, figures, the report and exports."""
