#!/bin/sh
# Usage: embed.sh PAGE STYLE SCRIPT
# Prints the C definition of report_page: PAGE, with the other two in place of their markers.
set -eu

echo '#include "fs/report/page.h"'
echo 'const char report_page[] ='
sed -e "/^@style@\$/r $2" -e "/^@script@\$/r $3" -e '/^@style@$/d' -e '/^@script@$/d' "$1" |
    od -An -v -to1 | sed 's/ /\\/g; s/.*/"&"/'
echo ';'
