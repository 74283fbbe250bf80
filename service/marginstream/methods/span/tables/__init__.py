"""An exchange complex laid out as the flat tables that the kernel reads."""
