"""The live page: its server, its address, its pictures and the files that the browser runs."""
