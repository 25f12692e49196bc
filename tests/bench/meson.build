subdir('fs')
subdir('rbst')
