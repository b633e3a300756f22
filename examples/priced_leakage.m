% priced_leakage.py as a program in Octave or MATLAB: see docs/any-language.md.
%
%   beamhaul compare --algorithms exec:examples/priced-octave,s-bf

loading = 2;
while true
    try
        request = jsondecode(input('', 's'));
    catch
        break  % The input has ended, and so has the run.
    end
    if strcmp(request.call, 'hello')
        if isfield(request.options, 'loading'), loading = request.options.loading; end
        answer = struct('name', 'priced-octave', 'schedule', 'round-robin', ...
                        'data_files', 'priced_leakage.m');
    else
        view = request.view;
        % Lists come as columns, and Beamhaul counts users from 0.
        channels = complex(view.channels.re, view.channels.im);  % user, antenna
        cost = channels.' * (view.prices .* conj(channels)) + loading * eye(size(channels, 2));
        aims = (cost \ channels(view.own + 1, :).').';
        aims = aims ./ max(vecnorm(aims, 2, 2), realmin);

        % Users who now make good use of their power get more of it.
        shares = view.wanted(:) ./ (view.wanted(:) + view.interference(:)) + 1e-9;
        beams = aims .* sqrt(shares / sum(shares));
        answer = struct('beams', struct('re', real(beams), 'im', imag(beams)));
    end
    fprintf('%s\n', jsonencode(answer));
    if exist('OCTAVE_VERSION', 'builtin'), fflush(stdout); end
end
