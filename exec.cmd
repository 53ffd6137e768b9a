@rem Stands in on Windows for the shell command `exec`, which the npm scripts use.
@%*
