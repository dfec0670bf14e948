"""Whether a mark-recapture estimate's assumptions hold."""

TABLES = ()
