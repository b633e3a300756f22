"""An algorithm in any language: a program that reads and writes lines of JSON."""
