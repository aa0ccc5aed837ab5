function [words, report] = eeggpu_words(options, labels)
% Turn names and values into the command's arguments. Empty values leave the default.

flags = struct('recipe', '--recipe', 'linefreq', '--line-freq', 'trackmains', '--track-mains', ...
    'highpass', '--highpass', 'lowpass', '--lowpass', 'detrendorder', '--detrend-order', ...
    'channels', '--channels', 'montage', '--montage', 'step', '--step', 'set', '--set', ...
    'skip', '--skip', 'device', '--device', 'memory', '--memory', 'dtype', '--dtype', 'report', '');
if mod(numel(options), 2) || ~iscellstr(options(1:2:end))
    error('eeggpu:option', 'options must come as names and values in turn');
end
words = {};
report = '';
for k = 1:2:numel(options)
    name = lower(options{k});
    value = options{k + 1};
    if ~isfield(flags, name)
        error('eeggpu:option', 'unknown option ''%s''; choose from %s', options{k}, ...
            strjoin(fieldnames(flags)', ', '));
    elseif isempty(value)
        continue
    end
    switch name
        case 'report'
            report = value;
        case 'trackmains'
            if is_on(name, value)
                words{end + 1} = flags.(name);
            end
        case {'step', 'set', 'skip'}
            for text = texts_of(name, value)
                words{end + 1} = [flags.(name) '=' text{1}];
            end
        case 'channels'
            words{end + 1} = [flags.(name) '=' strjoin(channel_names(value, labels), ',')];
        otherwise
            words{end + 1} = [flags.(name) '=' strjoin(texts_of(name, value), ',')];
    end
end
if isempty(report)
    words{end + 1} = '--no-report';
end
end


function texts = texts_of(name, value)
if ischar(value)
    texts = {value};
elseif iscellstr(value)
    texts = value(:)';
elseif isnumeric(value)
    texts = arrayfun(@(number) sprintf('%.15g', number), value(:)', 'UniformOutput', false);
else
    error('eeggpu:option', '''%s'' must be a text, a cell array of texts, or numbers', name);
end
end


function answer = is_on(name, value)
if ~ischar(value)
    answer = all(value ~= 0);
elseif any(strcmpi(value, {'on', 'yes', 'off', 'no'}))
    answer = any(strcmpi(value, {'on', 'yes'}));
else
    error('eeggpu:option', '''%s'' must be ''on'' or ''off''', name);
end
end


function names = channel_names(value, labels)
if ~isnumeric(value)
    names = texts_of('channels', value);
elseif any(value < 1 | value ~= round(value) | (value > numel(labels) & ~isempty(labels)))
    error('eeggpu:option', '''channels'' must be whole numbers from 1 to %d', numel(labels));
elseif isempty(labels)
    names = arrayfun(@(number) sprintf('E%d', number), value(:)', 'UniformOutput', false);
else
    names = labels(value(:)');
end
if ~ischar(value) && any([names{:}] == ',')
    error('eeggpu:option', 'a label with a comma can be chosen only in a recipe file');
end
end
