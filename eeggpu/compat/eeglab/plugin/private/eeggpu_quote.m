function line = eeggpu_quote(words)
% Join words into a command line in which the shell expands nothing.

for k = 1:numel(words)
    word = words{k};
    if ~ispc
        words{k} = ['''' strrep(word, '''', '''\''''') ''''];
    elseif any(ismember(word, ['"%' char([10 13])]))
        error('eeggpu:quoting', 'the Windows shell cannot pass " or %% as text: %s', word);
    else
        words{k} = ['"' regexprep(word, '(\\+)$', '$1$1') '"'];
    end
end
line = strjoin(words, ' ');
end
