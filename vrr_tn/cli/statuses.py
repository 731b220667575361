"""The exit statuses of the commands, other than 0."""

#: As click gives for a wrong option.
BAD_INPUT = 2
#: A run diverged or did not converge, or a comparison is not finite.
NO_ANSWER = 3
