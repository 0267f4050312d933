"""What the commands do, as Python functions: each ties the layers below into one job."""
