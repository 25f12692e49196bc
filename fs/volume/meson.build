volume_dep = declare_dependency(dependencies: [image_dep, rbst_dep])
