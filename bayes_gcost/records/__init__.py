"""From dated records to one row for each subject and interval."""
