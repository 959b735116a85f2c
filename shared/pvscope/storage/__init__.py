"""The object store (a folder or an S3 bucket), and the records that services share through it."""
