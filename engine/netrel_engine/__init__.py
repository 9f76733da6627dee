"""The numeric engine of netrel. Its modules are internal: programs import `netrel`."""
