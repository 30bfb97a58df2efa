# What an installation has besides the programs: the config, the service and bash completion.

# Paths are put in by make, not by configure, which would leave ${prefix} in them.
fill_in = $(SED) -e 's|@bindir[@]|$(bindir)|g' -e 's|@sysconfdir[@]|$(sysconfdir)|g' \
	-e 's|@docdir[@]|$(docdir)|g' -e 's|@VERSION[@]|$(VERSION)|g'

etc/systemd/%: $(srcdir)/etc/systemd/%.in Makefile
	$(AM_V_GEN)$(MKDIR_P) $(@D) && $(fill_in) $< >$@.new && mv $@.new $@

# A cluster's units are the same unit, with the role on each command line.
role_units = etc/systemd/tierd-controller.service etc/systemd/tierd-frontend.service \
	etc/systemd/tierd-tier@.service
etc/systemd/tierd-controller.service: role = controller
etc/systemd/tierd-frontend.service: role = frontend
etc/systemd/tierd-tier@.service: role = tier --tier %i --set server.state_dir=%S/tierd/tier-%i

$(role_units): etc/systemd/tierd.service
	$(AM_V_GEN)$(SED) -e 's|/tierd serve |&--role $(role) |' -e '/tierd-generator/d' \
		-e 's|^Description=.*|&, role $(firstword $(role))|' $< >$@.new && mv $@.new $@

systemdsystemunit_DATA = etc/systemd/tierd.service $(role_units)
generatordir = $(systemdsystemunitdir)-generators
generator_SCRIPTS = etc/systemd/tierd-generator
sysusersdir = $(prefix)/lib/sysusers.d
dist_sysusers_DATA = etc/systemd/tierd.conf

exampledir = $(docdir)/examples
dist_example_DATA = etc/tierd.conf etc/cluster.conf etc/systemd/many-users.conf \
	etc/systemd/mount.conf etc/systemd/samba.conf etc/systemd/uses-pool.conf etc/systemd/watch.conf

completiondir = $(datadir)/bash-completion/completions
live_config = $(DESTDIR)$(sysconfdir)/tierd/tierd.conf

install-data-local:
	$(MKDIR_P) "$(DESTDIR)$(completiondir)" "$(DESTDIR)$(sysconfdir)/tierd"
	$(INSTALL_DATA) $(srcdir)/etc/completion.bash "$(DESTDIR)$(completiondir)/tierctl"
	ln -sf tierctl "$(DESTDIR)$(completiondir)/tierd"
	test -e "$(live_config)" || test -L "$(live_config)" || \
		$(INSTALL_DATA) $(srcdir)/etc/tierd.conf "$(live_config)"

# A config that has been edited stays.
uninstall-local:
	rm -f "$(DESTDIR)$(completiondir)/tierctl" "$(DESTDIR)$(completiondir)/tierd"
	if cmp -s $(srcdir)/etc/tierd.conf "$(live_config)"; then rm "$(live_config)"; fi

CLEANFILES += $(systemdsystemunit_DATA) $(generator_SCRIPTS)
EXTRA_DIST += etc/completion.bash etc/demo etc/install-packages etc/packages \
	etc/systemd/tierd-generator.in etc/systemd/tierd.service.in
