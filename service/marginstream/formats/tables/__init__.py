"""Records with named columns, from CSV, .xlsx or JSON as people save them. Position and result files share it."""
