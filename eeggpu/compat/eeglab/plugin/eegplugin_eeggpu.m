function vers = eegplugin_eeggpu(fig, trystrs, catchstrs)
% EEGPLUGIN_EEGGPU  Add "Clean with eeggpu" to the Tools menu. EEGLAB calls this as it starts.

settings = eeggpu_settings();
vers = ['eeggpu' settings.version];
if nargin < 3
    return
end
callback = [trystrs.no_check '[EEG, LASTCOM] = pop_eeggpu(EEG);' catchstrs.new_and_hist];
uimenu(findobj(fig, 'tag', 'tools'), 'label', 'Clean with eeggpu', 'separator', 'on', ...
    'userdata', 'startup:off;study:off', 'callback', callback);
end
