#!/bin/sh
# Usage: embed.sh PAGE
# Prints the C definition of viewer_page, for the verb that prints it.
set -eu

echo 'const char viewer_page[] = ""'
od -An -v -to1 "$1" | sed 's/ /\\/g; s/.*/"&"/'
echo ';'
