"""What a recording holds, what is wrong with it, and which methods fit."""
