# viewer_page is viewer.html. It is empty, and not installed, if the page cannot be built.

python = find_program('python3')
npm = find_program('npm', required: get_option('viewer'))
node = find_program('node', version: '>= 18', required: get_option('viewer'))
manifests = files('package.json', 'package-lock.json')
bundle = files('bundle.py')
npm_directory = meson.current_build_dir() / 'npm'

# The packages are found like any other dependency, when the build is configured. Naming the
# manifests makes a change to them configure it again.
has_viewer = npm.found() and node.found()
if has_viewer
  installed = run_command(
    python, bundle, 'install', npm_directory, manifests,
    check: get_option('viewer').enabled(),
  )
  has_viewer = installed.returncode() == 0
  if not has_viewer
    warning('The viewer is left out: ' + installed.stderr())
  endif
endif

if has_viewer
  viewer_page = custom_target(
    'viewer page',
    output: 'viewer.html',
    depfile: 'viewer.html.d',
    depend_files: manifests,
    command: [python, bundle, 'page', npm_directory, meson.project_version(), '@OUTPUT@'],
    install: true,
    install_dir: get_option('datadir') / 'rbstfs',
  )
else
  viewer_page = custom_target(
    'viewer page',
    output: 'viewer.html',
    command: ['true'],
    capture: true,
    build_by_default: true,
  )
endif

viewer_source = custom_target(
  'viewer source',
  input: viewer_page,
  output: 'viewer_page.c',
  command: ['sh', files('embed.sh'), '@INPUT@'],
  capture: true,
)
