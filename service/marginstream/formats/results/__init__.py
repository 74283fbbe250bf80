"""Result files in the layouts of JSCC, and like them for SPAN."""
